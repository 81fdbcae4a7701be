"""The network, its meters and the equations that join them."""
