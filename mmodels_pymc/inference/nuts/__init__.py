"""NUTS, through nutpie: its density, its runs and its retries."""
