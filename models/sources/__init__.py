"""What the votes show about those who gave them: rules, copies, guessers and agreement."""
