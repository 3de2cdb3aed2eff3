"""Tables, maps and neighbour files in; one validated `Grid` out."""
