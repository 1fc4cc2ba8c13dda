htlr_add_test(methods SOURCES ../solve/equation.c ../operator/model.c RANKS 1 4)
htlr_add_test(failures SOURCES ../solve/equation.c ../operator/model.c RANKS 2)
