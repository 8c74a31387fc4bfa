// The state-space Ricker and Gompertz models as calib defines them, for TMB.
// With latent states, TMB integrates them out by Laplace's method. With none, this is calib's extended Kalman filter.
#include <TMB.hpp>

// A year later, in logarithms. Gompertz's equation is linear there, so its step is exact.
template <class Type>
Type step(Type x, Type r, Type log_k, int is_ricker) {
  return is_ricker ? x + r * (Type(1) - exp(x - log_k)) : log_k + (x - log_k) * exp(-r);
}

template <class Type>
Type slope(Type x, Type r, Type log_k, int is_ricker) {
  return is_ricker ? Type(1) - r * exp(x - log_k) : exp(-r);
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(log_counts);
  DATA_INTEGER(is_ricker);
  PARAMETER_VECTOR(logs);  // of r, K, N0, the process noise and the counting error
  PARAMETER_VECTOR(states);
  Type r = exp(logs(0)), log_k = logs(1), mean = logs(2), process = exp(logs(3)), counting = exp(logs(4));
  Type loss = log_counts.sum(), variance = 0;

  for (int t = 0; t < log_counts.size(); t++) {
    if (states.size()) {
      loss -= dnorm(states(t), mean, process, true) + dnorm(log_counts(t), states(t), counting, true);
      mean = step(states(t), r, log_k, is_ricker);
    } else {
      variance += process * process;
      Type total = variance + counting * counting, gain = variance / total;
      loss -= dnorm(log_counts(t), mean, sqrt(total), true);
      mean += gain * (log_counts(t) - mean);
      Type stretch = slope(mean, r, log_k, is_ricker);
      variance *= (Type(1) - gain) * stretch * stretch;
      mean = step(mean, r, log_k, is_ricker);
    }
  }
  return loss;
}
