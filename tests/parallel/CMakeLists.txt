htlr_add_test(exchange RANKS 1 2 5)
