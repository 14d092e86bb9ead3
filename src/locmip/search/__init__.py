"""Moves that improve a layout. `local` picks the family that the rules call for."""
