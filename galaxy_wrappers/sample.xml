<tool id="bayestx_sample" name="bayestx sample" version="@TOOL_VERSION@+galaxy@VERSION_SUFFIX@" profile="@PROFILE@" license="MIT">
    <description>infers the expressed transcripts, each with a confidence</description>
    <macros>
        <import>macros.xml</import>
    </macros>
    <expand macro="requirements"/>
    <command detect_errors="exit_code"><![CDATA[
bayestx sample '$candidates'
    --model '$model'
    --min-confidence $min_confidence
    --seed $seed
    @THREADS@
    -o out &&
touch out/transcripts.gtf out/transcripts.fa
    ]]></command>
    <inputs>
        <param name="candidates" type="data" format="bayestx.candidates" label="Candidate transcripts" help="From bayestx enumerate"/>
        <param argument="--model" type="select" label="Model">
            <option value="default" selected="true">Default, for one sample or many</option>
            <option value="bayesembler">Bayesembler</option>
            <option value="sparseiso">SparseIso</option>
            <option value="intapt">IntAPT, with a confidence for each condition</option>
        </param>
        <param argument="--min-confidence" type="float" min="0" max="1" value="0.5" label="Report transcripts with at least this confidence"/>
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
            <param name="candidates" value="guided.candidates" ftype="bayestx.candidates"/>
            <expand macro="test_output_has" name="gtf" text="\texon\t.*transcript_id"/>
            <expand macro="test_output_has" name="fasta" text="confidence=.*\n[ACGT]{60}"/>
        </test>
        <test expect_num_outputs="4">
            <param name="candidates" value="guided.candidates" ftype="bayestx.candidates"/>
            <param name="model" value="bayesembler"/>
            <param name="formats" value="gtf"/>
            <expand macro="test_output_has" text="bayesembler"/>
        </test>
    </tests>
    <help><![CDATA[
**What it does**

Infers which candidates are expressed, and how much. A transcript's confidence is the probability
that it is real. The FASTA and the table of transcripts to genes are the inputs of
*bayestx quantify* and *bayestx diffexpr*.

@SUITE_HELP@
    ]]></help>
    <expand macro="citations"/>
</tool>
