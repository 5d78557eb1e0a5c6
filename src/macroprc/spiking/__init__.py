"""Networks of finitely many spiking neurons."""
