"""The protocols that are only polled. Each has a module of its name here, with a function `connected`."""
