"""Tables from other programs into archives, and archives out to other programs."""
