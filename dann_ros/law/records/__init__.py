"""The numbers of each law beside K, as a gain file holds them."""
