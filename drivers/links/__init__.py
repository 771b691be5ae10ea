"""The links that carry bytes to an instrument: VISA, serial, socket and Prologix."""
