"""An electron passing another: the Born spectrum, and its thermal average."""
