"""The built-in models and steps. This module only declares them; each is imported when it is used."""

from functools import partial

from bpbench import Estimator

_network = partial(Estimator, validates=True, requires=("torch",), extra="deep")

MODELS = [
    Estimator(
        "mean", "bpbench_plugins.baselines.constants:Mean", "The training mean, or the prevalence of a class"
    ),
    Estimator("ridge", f"{__name__}.classical:Ridge", "Ridge or logistic regression"),
    Estimator("svr", f"{__name__}.classical:SVR", "Support vector machine"),
    Estimator("decision-tree", f"{__name__}.classical:DecisionTree", "One decision tree"),
    Estimator("random-forest", f"{__name__}.classical:RandomForest", "Random forest"),
    Estimator("adaboost", f"{__name__}.classical:AdaBoost", "AdaBoost"),
    Estimator("gbdt", f"{__name__}.classical:GradientBoosting", "scikit-learn's gradient-boosted trees"),
    Estimator("xgboost", f"{__name__}.xgboost:XGBoost", "XGBoost"),
    Estimator("catboost", f"{__name__}.catboost:CatBoost", "CatBoost"),
    Estimator("lightgbm", f"{__name__}.lightgbm:LightGBM", "LightGBM"),
    Estimator(
        "minirocket",
        f"{__name__}.minirocket:MiniRocket",
        "Ridge on MiniROCKET's features of the waveform",
        validates=True,
        joint=True,
    ),
    Estimator(
        "rocket-and-trees",
        f"{__name__}.blend:Blend",
        "The mean of MiniROCKET on the waveform and extra trees on other features",
        validates=True,
        joint=True,
    ),
    _network("dense", f"{__name__}.sequence_models:Dense", "A network with one hidden layer"),
    _network("lstm", f"{__name__}.sequence_models:LSTM", "Perceptrons, then an LSTM along each recording"),
    _network(
        "bilstm",
        f"{__name__}.sequence_models:BiLSTM",
        "A BiLSTM and stacked LSTMs along each recording",
        looks_ahead=True,
    ),
    Estimator(
        "dip-regression",
        f"{__name__}.dip:DipRegression",
        "A linear regression of each recording's nocturnal dip",
        looks_ahead=True,
        inputs=("phase",),
    ),
]

STEPS = [
    Estimator(
        "significant",
        f"{__name__}.significant:Significant",
        "Step: keep the features that pass Benjamini-Hochberg",
    ),
    Estimator("tune", f"{__name__}.tune:tune", "Step: choose settings on inner folds", validates=True),
    Estimator(
        "favour-low",
        f"{__name__}.weights:FavourLow",
        "Step: less weight for training pressures above half the largest",
    ),
    Estimator(
        "running-median",
        f"{__name__}.smoothing:RunningMedian",
        "Step: the median of the estimates for neighbouring beats",
        looks_ahead=True,
        joint=True,
    ),
    Estimator(
        "condition",
        f"{__name__}.condition:Condition",
        "Step: choose each feature's normalisation and filters",
        looks_ahead=True,
    ),
    Estimator(
        "amplify", f"{__name__}.amplify:Amplify", "Step: weigh pressures far from the mean more", joint=True
    ),
    Estimator("rrelieff", f"{__name__}.rrelieff:RReliefF", "Step: drop features of negative RReliefF weight"),
    Estimator(
        "quality-gate",
        f"{__name__}.phases:QualityGate",
        "Step: abstain below a quality threshold for each phase",
        inputs=("phase",),
        joint=True,
    ),
    Estimator(
        "by-phase",
        f"{__name__}.phases:ByPhase",
        "Step: a model for each phase",
        inputs=("phase",),
        joint=True,
    ),
]
