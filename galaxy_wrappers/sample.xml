<tool id="bayestx_sample" name="bayestx sample" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>infers the expressed transcripts, each with a confidence</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <command detect_errors="exit_code"><![CDATA[
bayestx sample '$candidates'
    --model '$model'
#if str($min_confidence)
    --min-confidence $min_confidence
#end if
    --prefix '$prefix'
    --seed $seed
    @THREADS@
    -o out &&
touch out/transcripts.gtf out/transcripts.fa
    ]]></command>
    <inputs>
        <param name="candidates" type="data" format="binary" label="Candidate transcripts" help="From bayestx enumerate"/>
        <param argument="--model" type="select" label="Model">
            <option value="default" selected="true">Default, for one sample or many</option>
            <option value="bayesembler">Bayesembler</option>
            <option value="sparseiso">SparseIso</option>
            <option value="intapt">IntAPT</option>
        </param>
        <param argument="--min-confidence" type="float" min="0" max="1" optional="true" label="Report just the transcripts with this confidence" help="Default: those worth acting on, and the best explanation of every expressed locus"/>
        <param argument="--prefix" type="text" value="BTX" label="Prefix of the names">
            <validator type="regex" message="Use letters, digits, dots and underscores">^[A-Za-z][A-Za-z0-9_.]*$</validator>
        </param>
        <param name="formats" type="select" multiple="true" optional="false" label="Write the transcripts as" help="De novo graphs have no coordinates, and guided graphs built without a genome have no sequence: that output would be empty">
            <option value="gtf" selected="true">GTF</option>
            <option value="fasta" selected="true">FASTA</option>
        </param>
        <expand macro="seed"/>
    </inputs>
    <outputs>
        <data name="table" format="tabular" from_work_dir="out/transcripts.tsv" label="${tool.name} on ${on_string}: transcript table"/>
        <data name="gtf" format="gtf" from_work_dir="out/transcripts.gtf" label="${tool.name} on ${on_string}: GTF">
            <filter>"gtf" in formats</filter>
        </data>
        <data name="fasta" format="fasta" from_work_dir="out/transcripts.fa" label="${tool.name} on ${on_string}: FASTA">
            <filter>"fasta" in formats</filter>
        </data>
        <data name="tx2gene" format="tabular" from_work_dir="out/tx2gene.tsv" label="${tool.name} on ${on_string}: transcripts to genes"/>
        <expand macro="summary" file="out/summary.json"/>
    </outputs>
    <tests>
        <test expect_num_outputs="5">
            <param name="candidates" value="guided.candidates" ftype="binary"/>
            <expand macro="test_output_has" name="gtf" text="\texon\t.*transcript_id"/>
            <expand macro="test_output_has" name="fasta" text="confidence=.*\n[ACGT]{60}"/>
        </test>
        <test expect_num_outputs="4">
            <param name="candidates" value="guided.candidates" ftype="binary"/>
            <param name="model" value="bayesembler"/>
            <param name="formats" value="gtf"/>
            <expand macro="test_output_has" text="bayesembler"/>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Infers which candidates are expressed, and how much. The default model's confidence is a score
fitted to match the share of transcripts that are right. The FASTA and the table of transcripts to genes are the inputs of
*bayestx quantify* and *bayestx diffexpr*.

@SUITE_HELP@
    ]]></help>
    <expand macro="citations"/>
</tool>
