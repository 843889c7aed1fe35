"""Pictures, tables and ParaView files, from finished sweeps."""
