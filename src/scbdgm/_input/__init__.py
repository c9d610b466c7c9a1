"""Finds, recognises and streams the counts and labels of an AnnData."""
