"""An electron passing an ion: the Elwert-Haug Gaunt factor and its approximations."""
