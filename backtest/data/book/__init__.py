"""The order book of continuous intraday trading: its stored rows, and their replay."""
