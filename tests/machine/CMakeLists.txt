htlr_add_test(topology)
htlr_add_test(allowance)
htlr_add_test(placement RANKS 1 2 3)
