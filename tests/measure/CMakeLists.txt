htlr_add_test(tolerance RANKS 2)
