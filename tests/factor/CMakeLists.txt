htlr_add_test(factor RANKS 3)
htlr_add_test(pattern RANKS 4)
