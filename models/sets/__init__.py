"""Several labels an item. Each class is a question of yes or no, and tensors hold log-odds."""
