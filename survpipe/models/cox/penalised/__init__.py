"""Cox fits with a penalty: Firth's, and the elastic net."""
