"""Each output turns a solution into bytes."""
