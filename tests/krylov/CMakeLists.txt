htlr_add_test(methods RANKS 1 4)
htlr_add_test(failures RANKS 2)
