"""From the sources' bytes to groups of epochs, and how old they are."""
