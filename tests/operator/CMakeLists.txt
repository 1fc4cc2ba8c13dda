htlr_add_test(products SOURCES model.c RANKS 1 4)
htlr_add_test(refusals SOURCES model.c RANKS 1 3)
htlr_add_test(lifetime SOURCES model.c RANKS 5)
