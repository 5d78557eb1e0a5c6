from macroprc.model.circuit import Circuit as Circuit
