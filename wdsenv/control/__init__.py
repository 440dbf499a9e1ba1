"""Control tasks: a network, its demand and prices by date, its sensors and its actuators."""
