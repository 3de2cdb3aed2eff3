"""The terms that a user can write. Each describes itself, and states its prior as a `Term`."""
