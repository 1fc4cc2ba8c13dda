/* For levels.c and levels.h, until they are in src/multilevel. */
#include "multilevel/survey.h"
