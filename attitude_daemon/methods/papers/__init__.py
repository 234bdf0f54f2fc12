"""The five published methods, and the guard that they share."""
