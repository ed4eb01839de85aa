"""Turn each kind of update into changes to a graph's mutations."""
