htlr_add_test(backends RANKS 1 3)
htlr_add_test(kronecker RANKS 1 4)
htlr_add_test(general RANKS 1 3)
