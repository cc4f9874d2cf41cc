# How often do the limits of Turnbull's estimate cover? True survival at these times is 78%, 49% and 19%.
# A time inside an interval with mass has limits but no estimate. The study lists it as failed, and counts its coverage.
studies:
  turnbull:
    title: The limits of Turnbull's estimate
    seed: 5
    replicates: 500
    populations:
      all: {family: weibull, shape: 1.5, characteristic_life: 10}
    grid:
      visits:
        shared: {censoring.visits: {times: [2, 4, 6, 8, 11, 14], attendance: 0.7}}
        ten: {censoring.visits: {times: [2, 4, 6, 8, 10, 12, 14, 16, 18, 20], jitter: 1}}
        two: {censoring.visits: {times: [7, 14], jitter: 6.9}}
        one: {censoring.visits: {times: [10], jitter: 9.9}}
      size: [50, 2000]
    analyses:
      curve: {method: turnbull, times: [4, 8, 14], probabilities: []}
