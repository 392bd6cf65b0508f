# The precision of a result, and that of X. A function with both is compiled for each pair.
ctypedef fused real:
    float
    double

ctypedef fused stored:
    float
    double
