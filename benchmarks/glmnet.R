# Serves glmnet.py: reads a call from each line of input, and arrays of doubles from a folder.
suppressMessages(library(glmnet))
folder <- commandArgs(TRUE)[1]
given <- function(name) {
  file <- file.path(folder, name)
  readBin(file, "double", file.size(file) / 8)
}
since <- function(start) as.double(Sys.time() - start, units = "secs")

load_data <- function(sparse) {
  y <<- given("y")
  folds <<- given("folds")
  X <<- if (sparse) {
    sparseMatrix(given("i"), p = given("p"), x = given("x"), dims = given("shape"), index1 = FALSE)
  } else {
    matrix(given("x"), length(y))
  }
  0
}

path <- function(tol) {
  lambdas <- given("lambdas")
  start <- Sys.time()
  fit <- glmnet(X, y, lambda = lambdas, thresh = tol, standardize = FALSE, intercept = FALSE,
                maxit = 1e8)
  c(since(start), as.matrix(fit$beta))
}

family_path <- function(tol, family, l1_ratio) {
  lambdas <- given("lambdas")
  offset <- given("offset")
  if (family == "gamma") family <- Gamma(link = "log")
  glmnet.control(epsnr = tol, mxitnr = 1000)
  on.exit(glmnet.control(factory = TRUE))
  start <- Sys.time()
  fit <- glmnet(X, y, family = family, offset = offset, alpha = l1_ratio, lambda = lambdas,
                thresh = tol, standardize = FALSE, maxit = 1e8)
  c(since(start), as.matrix(fit$beta))
}

search <- function(tol, family) {
  lambdas <- given("lambdas")
  start <- Sys.time()
  fit <- cv.glmnet(X, y, lambda = lambdas, foldid = folds, family = family, thresh = tol,
                   standardize = FALSE, maxit = 1e8)
  c(since(start), fit$index[1], fit$glmnet.fit$beta[, fit$index[1]])
}

input <- file("stdin", "r")
repeat {
  cat("ready\n")
  call <- readLines(input, 1)
  if (!length(call)) break
  writeBin(as.double(eval(str2lang(call))), file.path(folder, "answer"))
}
