"""The methods that choose the sizes, units and order of lots."""
