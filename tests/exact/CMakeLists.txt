htlr_add_test(exact RANKS 1 3)
