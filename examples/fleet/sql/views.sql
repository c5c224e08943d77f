-- Never run: this tells sqlc the shape of the view that applying the model
-- creates, in which pool_password is NULL unless the caller may read it.
CREATE VIEW miners_masked AS SELECT * FROM miners;
