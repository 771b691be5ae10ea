"""How people steer a run that is going on: its orders and prompts, from inside and from outside."""
