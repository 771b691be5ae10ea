"""Laboratories that send their own standards to the pilot."""
