"""From a file of counts to labelled rows, and from the rows to cells."""
