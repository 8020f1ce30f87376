"""Offers runs, experiments, calibration and the operator's actions, as `import leoctl` names them."""
