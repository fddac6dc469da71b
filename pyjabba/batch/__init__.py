"""Running many fits at once: on this machine or a cluster, resumably, in flat memory."""
