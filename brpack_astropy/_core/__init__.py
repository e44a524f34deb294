"""No physics: arguments, domains, units, masks and blocks."""
