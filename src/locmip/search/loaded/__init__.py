"""Moves under rules that bind, where the allocation has to be searched too."""
