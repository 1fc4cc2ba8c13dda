htlr_add_test(exchange RANKS 1 2 5)
htlr_add_test(placement RANKS 1 2 5)
set_property(TEST placement.2 APPEND PROPERTY LABELS stack)
