"""Gates that prepare one register."""
