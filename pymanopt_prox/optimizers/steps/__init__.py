"""What one step is, and the rules that choose its length and direction."""
