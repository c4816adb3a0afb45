"""The states that a preparation aims at."""
