htlr_add_test(self RANKS 1 3)
