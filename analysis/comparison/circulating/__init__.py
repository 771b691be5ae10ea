"""Standards that go from laboratory to laboratory, in one loop or several."""
