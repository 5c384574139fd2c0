"""What was seen or said of each batch, and what follows from it. Everything here is a pure function of the facts."""
