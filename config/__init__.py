"""What people write: quantities, stations, campaigns and tables."""
