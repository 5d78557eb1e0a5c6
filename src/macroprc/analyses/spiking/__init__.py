"""What is measured in networks of finitely many spiking neurons."""
